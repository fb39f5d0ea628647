"""`dia`: detecting a fault, identifying it among hypotheses, and adapting the model for it."""
