"""Compiled from ext/. The .pxd files there are the commented interfaces."""
