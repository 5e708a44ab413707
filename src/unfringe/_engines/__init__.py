"""The array work, behind the protocol in `protocol.py`."""
