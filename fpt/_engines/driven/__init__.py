"""The likelihood of many passages of one scalar process under an input, each from its own time to its own end."""
