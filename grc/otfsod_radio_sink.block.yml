id: otfsod_radio_sink
label: OTFS Radio Sink
category: '[OTFS]'
flags: [python, throttle]

parameters:
-   id: address
    label: Address
    dtype: string
    default: ''
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: gain
    label: Gain (dB)
    dtype: raw
    default: 'None'
-   id: antenna
    label: Antenna
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: radio_rate
    label: Radio's Rate
    dtype: raw
    default: 'None'
    hide: ${ 'part' if radio_rate is None else 'none' }

inputs:
-   label: in
    domain: stream
    dtype: complex

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ frequency >= 0 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.radio_sink(
            ${address},
            ${frequency},
            ${ "default_grid(locals(), 'OTFS Radio Sink')" if grid == 'Grid()' else grid },
            gain=${gain},
            antenna=${antenna},
            radio_rate=${radio_rate},
        )
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: >-
    A UHD or Soapy radio, opened as by otfsod tx: its rate and filter are chosen for the grid.
    Nothing is sent until a device and a frequency are given.


    in: two samples a symbol, whatever the radio's own rate. Leave the transmitter's Continuous
    off. Only a USRP obeys tx_time.


    Gain: None keeps the driver's default.


    Address: uhd: or soapy: and the device's arguments, as in uhd:type=b200 or soapy:driver=hackrf.


    Antenna: empty keeps the driver's default. Radio's Rate: None chooses it.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Frequency: the carrier's. It can change while the flowgraph runs.

file_format: 1
