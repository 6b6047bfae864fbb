"""The daemon: three threads, so that nothing slow can hold up a sample.

    acquisition   Source -> Acquisition -> Runner -> Pipeline -> Publisher -> each host's Outbox
    main          Server: hosts, their requests and backlogs; health reports; the watchdog
    control       Control: decides what runs, and waits for the Designer's process and the Store

The acquisition thread writes each frame to the hosts itself, so that no hand-over delays it, and it
never waits for a host, a log, a disk, a design or a fit. `service.Daemon` puts the parts together.
"""
