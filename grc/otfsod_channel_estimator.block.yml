id: otfsod_channel_estimator
label: OTFS Channel Estimator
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
-   id: method
    label: Method
    dtype: enum
    default: 'joint'
    options: [joint, two-stage, embedded]
    option_labels: [Joint, Two-Stage, Embedded Pilot]
-   id: alpha
    label: Alpha
    dtype: real
    default: '2.5'
    hide: ${ 'all' if method == 'joint' else 'part' }
-   id: gamma
    label: Gamma
    dtype: real
    default: '300'
    hide: ${ 'part' if method == 'two-stage' else 'all' }
-   id: q_tilde
    label: Q-tilde (samples)
    dtype: int
    default: '2000'
    hide: ${ 'part' if method == 'two-stage' else 'all' }

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex
-   id: paths
    domain: message
    optional: true

asserts:
- ${ hasattr(training, 'period') }
- ${ method == 'joint' or hasattr(training, 'pilot') }
- ${ data_frames >= 1 }
- ${ alpha >= 0 and gamma >= 1 and q_tilde >= 1 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import CosineTraining
        from otfsod import FlatTraining
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.channel_estimator(
            ${ "FlatTraining(default_grid(locals(), 'OTFS Channel Estimator'))" if training == 'FlatTraining(Grid())' else training },
            ${data_frames},
            '${method}',
            alpha=${alpha},
            gamma=${gamma},
            q_tilde=${q_tilde},
        )

documentation: >-
    Estimates the paths from each training frame, and passes on the data frames with that estimate
    as a tag. Connect its output to the OTFS Equaliser.


    Method: Joint fits fractional delays and Dopplers, and has nothing to tune. Two-Stage is the
    method of Priya, Hong and Viterbo, and Embedded Pilot their baseline, which gives aliased
    Dopplers; both need the cosine training frame.


    Alpha: a pilot echo exceeds this many times its column's mean power. Gamma: a tone exceeds
    this many noise variances. Q-tilde: the samples to which the gains of colliding paths are
    fitted.


    in: aligned frames at one sample per symbol, starting with a training frame.


    paths: a message for each estimate, in seconds, Hz and dB.


    Training Frame: the ID of an OTFS Training Frame variable, the same in every block.


    Data Frames: how many follow each training frame, the same in every block.

file_format: 1
