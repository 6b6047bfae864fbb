"""g.tec's g.USBamp, by the USB protocol that others worked out from traces."""
