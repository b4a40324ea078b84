id: otfsod_radio_source
label: OTFS Radio Source
category: '[OTFS]'
flags: [python, throttle]

parameters:
-   id: address
    label: Address
    dtype: string
    default: 'uhd:'
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '2.45e9'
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
-   id: resample
    label: Output Rate
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: [Two Samples a Symbol, The Radio's]
    hide: ${ 'part' if resample == 'True' else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ frequency >= 0 }
- ${ 1 <= antennas <= 8 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.radio_source(
            ${address},
            ${frequency},
            ${ "default_grid(locals(), 'OTFS Radio Source')" if grid == 'Grid()' else grid },
            gain=${gain},
            antenna=${antenna},
            radio_rate=${radio_rate},
            resample=${resample},
            antennas=${antennas},
        )
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: >-
    A UHD or Soapy radio, opened as by otfsod rx: its rate, filter and gain mode are chosen for the
    grid.


    out: samples at the Output Rate. A radio with a clock tags rx_time at
    the start and after each overflow. otfsod_behind tags where samples begin and cease to pile up,
    so that the receiver can give up hard frames before any are dropped.


    Antennas: gives an output for each of so many of the radio's channels, all set alike.


    Gain: None keeps the driver's default, or takes mid-range in place of an AGC.


    Address: uhd: or soapy: and the device's arguments, as in uhd:type=b200 or soapy:driver=hackrf.


    Antenna: empty keeps the driver's default. Radio's Rate: None chooses it.


    Output Rate: for a narrow signal that may lie off the centre, choose the radio's. Give that rate
    as Radio's Rate here, and as Sample Rate in the OTFS Receiver.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Frequency: the centre of the band that is heard. It can change while the flowgraph runs.

file_format: 1
