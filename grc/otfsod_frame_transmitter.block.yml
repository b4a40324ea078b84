id: otfsod_frame_transmitter
label: OTFS Frame Transmitter
category: '[OTFS]'
flags: [python]

parameters:
-   id: training
    label: Training Frame
    dtype: raw
    default: 'FlatTraining(Grid())'
-   id: data_frames
    label: Data Frames
    dtype: int
    default: '10'
-   id: constellation
    label: Constellation
    dtype: enum
    default: 'qpsk'
    options: [qpsk, 16qam, 64qam]
    option_labels: [QPSK, 16-QAM, 64-QAM]
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '1'
    hide: ${ 'part' if samples_per_symbol == 1 else 'none' }

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ hasattr(training, 'period') }
- ${ data_frames >= 1 }
- ${ samples_per_symbol >= 1 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import CosineTraining
        from otfsod import FlatTraining
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.frame_transmitter(
            ${ "FlatTraining(default_grid(locals(), 'OTFS Frame Transmitter'))" if training == 'FlatTraining(Grid())' else training },
            ${data_frames},
            '${constellation}',
            samples_per_symbol=${samples_per_symbol},
        )

documentation: >-
    Turns bits into one training frame and then Data Frames data frames, over and over, with no
    code.


    bits: one to a byte, 0 or 1. Zeros fill the last frame.


    out: one sample per symbol, with symbols of unit energy. The first sample of each training
    frame is tagged otfsod_training.


    Samples per Symbol: above 1, the output is ready for a radio. It has root-raised-cosine pulses,
    is scaled so that the training frame's peak is within full scale, and has tx_sob and tx_eob
    tags. An OTFS Radio Sink takes 2.


    Training Frame: the ID of an OTFS Training Frame variable, the same in every block.


    Data Frames: how many follow each training frame, the same in every block.


    Constellation: the symbols' modulation, the same in the frame transmitter and the equaliser.

file_format: 1
