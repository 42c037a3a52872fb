"""Many passages of one scalar process under one input: their likelihood, and trains of them drawn from their law."""
