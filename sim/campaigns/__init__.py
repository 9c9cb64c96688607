"""Sets of flights, their audit and their verdict."""
