"""The work behind the commands: one recording, a folder of them, and the workers that run it."""
