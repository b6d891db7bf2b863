"""The parts that an emulator is built from, and the distribution that they give."""
