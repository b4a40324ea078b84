id: otfsod_equaliser
label: OTFS Equaliser
category: '[OTFS]'
flags: [python]

parameters:
-   id: training
    label: Training Frame
    dtype: raw
    default: 'FlatTraining(Grid())'
-   id: method
    label: Method
    dtype: enum
    default: 'soft'
    options: [soft, mrc, lmmse, mp]
    option_labels: [Soft, MRC, LMMSE, Message Passing]
-   id: constellation
    label: Constellation
    dtype: enum
    default: 'qpsk'
    options: [qpsk, 16qam, 64qam]
    option_labels: [QPSK, 16-QAM, 64-QAM]
-   id: iterations
    label: Max Passes
    dtype: raw
    default: 'None'
    hide: ${ 'part' if iterations is None else 'none' }
-   id: outputs
    label: Outputs
    dtype: enum
    default: 'bits'
    options: [bits, symbols, llrs]
    option_labels: [Bits, Bits and Symbols, "Bits, Symbols and LLRs"]
    hide: part

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: bits
    domain: stream
    dtype: byte
-   label: symbols
    domain: stream
    dtype: complex
    hide: ${ outputs == 'bits' }
-   label: llrs
    domain: stream
    dtype: float
    hide: ${ outputs != 'llrs' }

asserts:
- ${ hasattr(training, 'period') }
- ${ iterations is None or 1 <= iterations <= 10000 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import CosineTraining
        from otfsod import FlatTraining
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    make: |-
        otfsod.equaliser(
            ${ "FlatTraining(default_grid(locals(), 'OTFS Equaliser'))" if training == 'FlatTraining(Grid())' else training },
            '${method}',
            '${constellation}',
            ${iterations},
            symbols=${outputs != 'bits'},
            llrs=${outputs == 'llrs'},
        )

documentation: >-
    Detects the data frames that the OTFS Channel Estimator puts out.


    Method: Soft cancels interference with soft decisions. MRC is the rake of Thaj and Viterbo.


    Max Passes: a cap on the passes over a frame. None leaves it to the method.


    bits: one to a byte. symbols: before the final decision. llrs: log(P(0) / P(1)) for each bit.


    Training Frame: the ID of an OTFS Training Frame variable, the same in every block.


    Constellation: the symbols' modulation, the same in the frame transmitter and the equaliser.


    Outputs: which of bits, symbols and llrs the block has ports for.

file_format: 1
