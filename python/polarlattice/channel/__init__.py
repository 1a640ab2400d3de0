"""Channel models on arrays. They share no filter with the modem, so no fault cancels itself."""
