"""The study of Origer and Izzo, *Closing the gap*, behind ``gcnet reproduce``."""
