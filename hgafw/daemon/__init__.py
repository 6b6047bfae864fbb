"""The daemon: one thread turns a source's samples into frames, another serves the links.

    acquisition thread   Source -> Acquisition -> Pipeline -> Publisher -> an Outbox for each host
    main thread          Server: new hosts, their requests and backlogs; health reports

The acquisition thread writes each frame to the hosts itself, so that no hand-over delays it, and it
never waits for a host, a log or a fit. `service.Daemon` puts the parts together.
"""
