"""The asynchronous engine: each PE runs until causality or the window stops it.

Time is cut into *slices*. In a slice, a PE carries out at once every event that cannot depend on
another PE, and *defers* the rest. The deferred events of neighbouring PEs are then merged in order
of time, and carried out. docs/algorithm.md works through an example.

From the top down, the files are:

    driver          the Python side, which plans each segment
    slicing         how long a slice is
    segment         the compiled loop over slices
    window          the GVT, and when a slice may begin
    deferral        which events must wait, within one of the `regions`
    halo_exchange   the deferred events that involve other ranks; its `messages` and their `states`
    event_buffers   lists of events, and how to merge, sort and carry them out
    places          a site's place along each axis, and its PE
"""
