"""The law of a scalar passage time, from a Volterra equation that starts afresh from the survivors now and then."""
