id: otfsod_synchroniser
label: OTFS Synchroniser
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
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '1'
-   id: max_offset_hz
    label: Max Offset (Hz)
    dtype: real
    default: '500e3'

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ hasattr(training, 'period') }
- ${ data_frames >= 1 }
- ${ samples_per_symbol >= 1 }
- ${ max_offset_hz >= 0 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import CosineTraining
        from otfsod import FlatTraining
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.synchroniser(
            ${ "FlatTraining(default_grid(locals(), 'OTFS Synchroniser'))" if training == 'FlatTraining(Grid())' else training },
            ${data_frames},
            samples_per_symbol=${samples_per_symbol},
            max_offset_hz=${max_offset_hz},
        )

documentation: >-
    Finds each training frame in a raw stream, and puts it out with the Data Frames after it, as
    the OTFS Channel Estimator takes them: aligned, at one sample per symbol and without the
    common frequency offset.


    Samples per Symbol: above 1, the input has root-raised-cosine pulses of roll-off 0.25.


    Max Offset: the largest common frequency offset to search, either way.


    Training Frame: the ID of an OTFS Training Frame variable, the same in every block.


    Data Frames: how many follow each training frame, the same in every block.

file_format: 1
