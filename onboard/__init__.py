"""The flight C, its firmware and the wire protocol."""
