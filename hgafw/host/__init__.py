"""The receiving end of a link: the receiver, and recordings of what it receives."""
