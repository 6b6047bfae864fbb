"""The files that frames are written to. docs/outputs.md specifies them."""
