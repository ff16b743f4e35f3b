"""The classes that an algorithm derives from, and the data that it is given."""
