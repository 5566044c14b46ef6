"""The mathematics. Arrays in, arrays out; a leading axis, where present, is the batch."""
