id: variable_otfsod_grid
label: OTFS Grid
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: chosen_by
    label: Chosen By
    dtype: enum
    default: bins
    options: [bins, bandwidth, ssb, speaker]
    option_labels: [Its Bins, Bandwidth, Preset SSB, Preset Speaker]
-   id: bandwidth
    label: Bandwidth (Hz)
    dtype: real
    default: '12500'
    hide: ${ 'none' if chosen_by == 'bandwidth' else 'all' }
-   id: delay_bins
    label: Delay Bins (M)
    dtype: int
    default: '512'
    hide: ${ 'none' if chosen_by == 'bins' else 'all' }
-   id: doppler_bins
    label: Doppler Bins (N)
    dtype: int
    default: '64'
    hide: ${ 'none' if chosen_by == 'bins' else 'all' }
-   id: zero_pad
    label: Zero Pad (symbols)
    dtype: int
    default: '32'
    hide: ${ 'none' if chosen_by == 'bins' else 'all' }
-   id: subcarrier_spacing
    label: Spacing (Hz)
    dtype: real
    default: '15e3'
    hide: ${ 'none' if chosen_by == 'bins' else 'all' }

value: >-
    ${ Grid(delay_bins, doppler_bins, zero_pad, subcarrier_spacing) if chosen_by == 'bins' else
    Grid.for_bandwidth(bandwidth) if chosen_by == 'bandwidth' else Grid.for_preset(chosen_by) }

asserts:
- ${ delay_bins >= 2 and doppler_bins >= 1 }
- ${ delay_bins * doppler_bins <= 2**22 }
- ${ 0 <= zero_pad < delay_bins }
- ${ subcarrier_spacing > 0 }
- ${ 100 <= bandwidth <= 1e9 }

templates:
    imports: |-
        from otfsod import Grid
    var_make: |-
        % if chosen_by == 'bins':
        self.${id} = ${id} = Grid(${delay_bins}, ${doppler_bins}, ${zero_pad}, ${subcarrier_spacing})
        % elif chosen_by == 'bandwidth':
        self.${id} = ${id} = Grid.for_bandwidth(${bandwidth})
        % else:
        self.${id} = ${id} = Grid.for_preset('${chosen_by}')
        % endif

documentation: >-
    The size of a frame: N blocks of M symbols. Give this variable's ID to the other OTFS blocks.


    Chosen By: Bandwidth gives the grid that has 99 % of its power within that width, as --bandwidth
    does. The presets are for audio, around 1,500 Hz for SSB and 2,400 Hz for Speaker, with the code
    ldpc-1/2.


    Zero Pad: the empty symbols that end each block. The frame blocks need echoes to fit in them.


    Spacing: the subcarrier spacing. The symbol rate, ID.symbol_rate, is M times this, and a frame
    lasts N divided by this.


    Bandwidth: the width within which 99 % of the power is to lie.


    Delay Bins: M, the symbols in a block. Doppler Bins: N, the blocks in a frame.

file_format: 1
