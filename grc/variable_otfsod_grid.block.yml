id: variable_otfsod_grid
label: OTFS Grid
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: delay_bins
    label: Delay Bins (M)
    dtype: int
    default: '512'
-   id: doppler_bins
    label: Doppler Bins (N)
    dtype: int
    default: '64'
-   id: zero_pad
    label: Zero Pad (symbols)
    dtype: int
    default: '32'
-   id: subcarrier_spacing
    label: Spacing (Hz)
    dtype: real
    default: '15e3'

value: ${ Grid(delay_bins, doppler_bins, zero_pad, subcarrier_spacing) }

asserts:
- ${ delay_bins >= 2 and doppler_bins >= 1 }
- ${ delay_bins * doppler_bins <= 2**22 }
- ${ 0 <= zero_pad < delay_bins }
- ${ subcarrier_spacing > 0 }

templates:
    imports: |-
        from otfsod import Grid
    var_make: |-
        self.${id} = ${id} = Grid(${delay_bins}, ${doppler_bins}, ${zero_pad}, ${subcarrier_spacing})

documentation: >-
    The size of a frame: N blocks of M symbols. Give this variable's ID to the other OTFS blocks.


    Zero Pad: the empty symbols that end each block. The frame blocks need echoes to fit in them.


    Spacing: the subcarrier spacing. The symbol rate, ID.symbol_rate, is M times this, and a frame
    lasts N divided by this.

file_format: 1
