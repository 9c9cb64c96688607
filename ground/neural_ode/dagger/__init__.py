"""DAgger: cloning again, on the states that the network itself reaches."""
