id: otfsod_receiver
label: OTFS Receiver
category: '[OTFS]'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: max_offset_hz
    label: Max Offset (Hz)
    dtype: real
    default: '500e3'
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: part
-   id: symbols
    label: Symbol Output
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if symbols == 'True' else 'part' }
-   id: sample_rate
    label: Sample Rate
    dtype: raw
    default: 'None'
    hide: ${ 'part' if sample_rate is None else 'none' }
-   id: max_delay_spread_s
    label: Max Delay Spread (s)
    dtype: real
    default: '7e-3'
    hide: part
-   id: front_end
    label: Front End
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: ['On', 'Off']
    hide: ${ 'part' if front_end == 'True' else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    hide: ${ symbols == 'False' }
-   id: packets
    domain: message
    optional: true
-   id: reports
    domain: message
    optional: true
-   id: gaps
    domain: message
    optional: true

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ samples_per_symbol >= 2 }
- ${ max_offset_hz >= 0 }
- ${ threads >= 1 }
- ${ 1 <= antennas <= 8 }
- ${ 0 <= max_delay_spread_s <= 0.1 }
- ${ sample_rate is None or sample_rate >= grid.symbol_rate }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.receiver(
            ${ "default_grid(locals(), 'OTFS Receiver')" if grid == 'Grid()' else grid },
            samples_per_symbol=${samples_per_symbol},
            max_offset_hz=${max_offset_hz},
            threads=${threads},
            symbols=${symbols},
            sample_rate=${sample_rate},
            max_delay_spread_s=${max_delay_spread_s},
            front_end=${front_end},
            antennas=${antennas},
        )

documentation: >-
    Finds, tracks and decodes the OTFS Transmitter's bursts. It reads the training frame,
    constellation and code off the air.


    in: samples at any level.


    Antennas: gives an input for each. They are added up, and what interferes is nulled. They must
    come from one radio, but their gains and phases may differ.


    Sample Rate: any, or None for the grid's symbol rate times Samples per Symbol, which is what an
    OTFS Radio Source gives.


    Max Offset: the largest common frequency offset to search, either way.


    Max Delay Spread: arrivals of a burst within this time of the first are combined.


    Front End: takes out DC, carriers, pulses and neighbouring signals.


    packets: a PDU for each packet whose CRC holds, with its sequence number.


    reports: for each burst, the paths in seconds, Hz and dB, the SNR, the EVM and the counts of
    frames and packets.


    gaps: a message for each jump in the radio's rx_time tag, as after an overflow.


    symbols: the equalised symbols of each burst's first data frame.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Samples per Symbol: the input's, if no Sample Rate is given.


    Threads: how many bursts may be decoded side by side.


    Symbol Output: adds the port symbols.


    When the block hears a signal and decodes little, it prints the cause that it measured, or else
    what it saw.

file_format: 1
