id: variable_otfsod_training
label: OTFS Training Frame
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: kind
    label: Kind
    dtype: enum
    default: 'flat'
    options: [flat, cosine]
    option_labels: [Flat, Cosine]
-   id: cosine_snr_db
    label: Cosine SNR (dB)
    dtype: real
    default: '12'
    hide: ${ 'none' if kind == 'cosine' else 'all' }
-   id: delta_snr_db
    label: Delta SNR (dB)
    dtype: real
    default: '28'
    hide: ${ 'none' if kind == 'cosine' else 'all' }
-   id: snr_db
    label: Data SNR (dB)
    dtype: real
    default: '20'
    hide: ${ 'none' if kind == 'cosine' else 'all' }
-   id: frequency
    label: Frequency (spacings)
    dtype: int
    default: '50'
    hide: ${ 'none' if kind == 'cosine' else 'all' }

value: >-
    ${ FlatTraining(grid) if kind == 'flat' else
    CosineTraining.from_snr(grid, cosine_snr_db, delta_snr_db, 10 ** (-snr_db / 10), frequency) }

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ kind == 'flat' or 1 <= frequency < grid.delay_bins / 2 }

templates:
    imports: |-
        from otfsod import CosineTraining
        from otfsod import FlatTraining
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
    var_make: |-
        % if kind == 'flat':
        self.${id} = ${id} = FlatTraining(${ "default_grid(locals(), 'OTFS Training Frame')" if grid == 'Grid()' else grid })
        % else:
        self.${id} = ${id} = CosineTraining.from_snr(
            ${ "default_grid(locals(), 'OTFS Training Frame')" if grid == 'Grid()' else grid }, ${cosine_snr_db}, ${delta_snr_db}, 10 ** (-(${snr_db}) / 10), ${frequency})
        % endif

documentation: >-
    The frame from which the channel is estimated. Give this variable's ID to the frame
    transmitter, synchroniser, channel estimator and equaliser.


    Flat has a constant envelope at the power of the data. Cosine is the frame of Priya, Hong and
    Viterbo, which the two-stage and embedded estimators need.


    Cosine SNR: the cosine's level over the noise, when the channel has the given Data SNR.


    Delta SNR: the pilot's power over the cosine's.


    Frequency: the cosine's, in subcarrier spacings. It is also the largest Doppler that the frame
    can show.


    The frame cannot change while the flowgraph runs.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Kind: Flat or Cosine. Data SNR: the channel's, from which the cosine's level is set.

file_format: 1
