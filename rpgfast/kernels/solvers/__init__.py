"""The methods, the loop that drives any of them, and the finish that measures their answers."""
