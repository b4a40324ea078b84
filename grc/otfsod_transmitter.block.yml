id: otfsod_transmitter
label: OTFS Transmitter
category: '[OTFS]'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: training
    label: Training Frame
    dtype: enum
    default: 'flat'
    options: [flat, cosine]
    option_labels: [Flat, Cosine]
    hide: part
-   id: constellation
    label: Constellation
    dtype: enum
    default: 'qpsk'
    options: [qpsk, 16qam, 64qam]
    option_labels: [QPSK, 16-QAM, 64-QAM]
-   id: code
    label: Code
    dtype: enum
    default: '1/2'
    options: [1/2, 3/4, none]
    option_labels: [Rate 1/2, Rate 3/4, None]
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: data_frames
    label: Max Data Frames
    dtype: int
    default: '10'
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: 'packet_len'
    hide: part
-   id: continuous
    label: Continuous
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if continuous == 'True' else 'part' }
-   id: queue_bytes
    label: Queue (bytes)
    dtype: int
    default: '2**24'
    hide: part

inputs:
-   id: packets
    domain: message

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ samples_per_symbol >= 2 }
- ${ 1 <= data_frames <= 256 }
- ${ queue_bytes >= 1 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
    make: |-
        otfsod.transmitter(
            ${grid},
            training='${training}',
            constellation='${constellation}',
            code='${code}',
            samples_per_symbol=${samples_per_symbol},
            data_frames=${data_frames},
            length_tag=${length_tag},
            continuous=${continuous},
            queue_bytes=${queue_bytes},
        )

documentation: >-
    Sends each PDU of bytes at once, in a burst with any others that are waiting.


    out: pulse-shaped samples at the grid's symbol rate times Samples per Symbol, with a mean
    power of 0.0625 and no magnitude above 1. A burst's first sample is tagged tx_sob and, with
    its length, Length Tag; its last tx_eob. A PDU with tx_time in its metadata starts a burst
    with that tag.


    Length Tag: give the same name to a Soapy sink. A USRP sink needs none.


    Continuous: zeros fill the time between bursts, as a Throttle, a channel model or a radio
    without burst mode needs. Leave the sink's length tag empty then.


    Queue: PDUs that come while this many bytes are waiting are dropped, counted and logged. So is
    one that is longer than a burst.

file_format: 1
