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
    dtype: string
    default: 'qpsk'
    options: [qpsk, 16qam, 64qam]
    option_labels: [QPSK, 16-QAM, 64-QAM]
-   id: code
    label: Code
    dtype: string
    default: '1/2'
    options: [ldpc-1/10, ldpc-1/5, ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, 1/2, 3/4, none]
    option_labels: [LDPC 1/10, LDPC 1/5, LDPC 1/3, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6,
        Convolutional 1/2, Convolutional 3/4, None]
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
-   id: max_wait_s
    label: Max Wait (s)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if max_wait_s is None else 'none' }
-   id: sample_rate
    label: Sample Rate
    dtype: raw
    default: 'None'
    hide: ${ 'part' if sample_rate is None else 'none' }
-   id: lead_in_s
    label: Lead-in (s)
    dtype: real
    default: '0'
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
- ${ max_wait_s is None or max_wait_s >= 0 }
- ${ sample_rate is None or sample_rate >= grid.symbol_rate }
- ${ lead_in_s >= 0 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.transmitter(
            ${ "default_grid(locals(), 'OTFS Transmitter')" if grid == 'Grid()' else grid },
            training='${training}',
            constellation=${constellation},
            code=${code},
            samples_per_symbol=${samples_per_symbol},
            data_frames=${data_frames},
            length_tag=${length_tag},
            continuous=${continuous},
            queue_bytes=${queue_bytes},
            sample_rate=${sample_rate},
            lead_in_s=${lead_in_s},
            max_wait_s=${max_wait_s},
        )
    callbacks:
    - set_mode(${constellation}, ${code})

documentation: >-
    Sends each PDU of bytes at once, in a burst with any others that are waiting.


    out: pulse-shaped samples with a mean power of 0.0625 and no magnitude above 1. A burst's first
    sample is tagged tx_sob and, with its length, Length Tag; its last tx_eob. A PDU with tx_time
    in its metadata starts a burst with that tag.


    Constellation and Code: either may be a variable, and then changes between bursts.


    Sample Rate: any, or None for the grid's symbol rate times Samples per Symbol. Leave it and
    Samples per Symbol as they are for an OTFS Radio Sink.


    Continuous: zeros fill the time between bursts, as a Throttle, a channel model or GNU Radio's
    own Soapy sinks need. Leave the length tag of GNU Radio's USRP and Soapy sinks empty.


    Queue and Max Wait: a PDU is dropped, counted and logged if it comes while that many bytes are
    waiting, or if it has itself waited that long. So is one that is longer than a burst.


    Lead-in: signal before each burst, for a radio that turns on slowly.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Training Frame: Flat suits a radio. Cosine is the paper's, and needs a much stronger signal.


    Samples per Symbol: the output's, if no Sample Rate is given.


    Max Data Frames: the most that follow one training frame.


    Length Tag: the name of the tag that holds a burst's length. Empty leaves it out.

file_format: 1
