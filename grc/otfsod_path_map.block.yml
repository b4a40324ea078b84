id: otfsod_path_map
label: QT GUI OTFS Path Map
category: '[OTFS]'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: max_doppler_hz
    label: Doppler Axis (Hz)
    dtype: real
    default: '50e3'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part

inputs:
-   id: estimated
    domain: message
-   id: "true"
    domain: message
    optional: true

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ max_doppler_hz >= 1 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.path_map(
            ${ "default_grid(locals(), 'QT GUI OTFS Path Map')" if grid == 'Grid()' else grid },
            ${max_doppler_hz})
        ${gui_hint() % ('self.%s.qwidget()' % id)}

documentation: >-
    A QT GUI plot of paths by delay and Doppler. A shaded band marks half the subcarrier spacing
    either way, beyond which an ordinary estimator aliases.


    estimated: the OTFS Channel Estimator's paths, or the OTFS Receiver's reports.


    true: the OTFS Channel Model's paths. Beside reports, their delays count from the earliest.


    Doppler Axis: its reach either way. It doubles until every path fits. The delay axis grows too,
    from the zero pad to the milliseconds between satellites.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    GUI Hint: the plot's place in the window, as row, column, rows, columns.

file_format: 1
