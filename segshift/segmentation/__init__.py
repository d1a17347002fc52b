"""This internal package turns pixels into label maps: the algorithms, and what they share."""
