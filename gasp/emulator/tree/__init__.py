"""The parts that an emulator is built from, and the values that flow up through them."""
