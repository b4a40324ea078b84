id: otfsod_channel_model
label: OTFS Channel Model
category: '[OTFS]'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: 'Grid()'
-   id: model
    label: Model
    dtype: enum
    default: 'a'
    options: [a, b, off-grid, drifting, room, awgn, ntn-tdl-a, ntn-tdl-b, ntn-tdl-c,
        ntn-tdl-d, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, eva, etu, hf, reverberation, pass, list, file]
    option_labels: [Scenario A, Scenario B, Off-Grid Paths, Drifting Paths, Static Room,
        Noise Only, NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, TDL-A, TDL-B, TDL-C, TDL-D,
        TDL-E, EVA, ETU, HF Path, Reverberation, Satellite Pass,
        List of Paths, File of Paths]
-   id: options
    label: Model Options
    dtype: raw
    default: '{}'
    hide: ${ 'all' if model in ('list', 'file') else 'none' if options else 'part' }
-   id: paths
    label: Paths
    dtype: raw
    default: '[PhysicalPath(0, 20e3, -3), PhysicalPath(1e-6, -30e3, -3)]'
    hide: ${ 'part' if model == 'list' else 'all' }
-   id: file
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if model == 'file' else 'all' }
-   id: snr_db
    label: SNR (dB)
    dtype: raw
    default: '20'
-   id: signal_power
    label: Signal Power
    dtype: real
    default: '1'
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '1'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: traffic
    label: Other Senders
    dtype: raw
    default: 'None'
    hide: ${ 'part' if traffic is None else 'none' }
-   id: array
    label: Antenna Array
    dtype: raw
    default: 'None'
    hide: ${ 'part' if array is None else 'none' }
-   id: impairments
    label: Impairments
    category: Impairments
    dtype: enum
    default: 'none'
    options: [none, harsh, custom]
    option_labels: [None, Harsh, Custom]
    hide: ${ 'part' if impairments == 'none' else 'none' }
-   id: carrier_offset_hz
    label: Carrier Offset (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: clock_error_ppm
    label: Clock Error (ppm)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: doppler_rate_hz_per_s
    label: Doppler Rate (Hz/s)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: phase_noise_linewidth_hz
    label: Linewidth (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: iq_gain_db
    label: IQ Gain (dB)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: iq_phase_deg
    label: IQ Phase (degrees)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: dc_offset_db
    label: DC Offset (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: adc_bits
    label: ADC Bits
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: interferer_db
    label: Interferer (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: interferer_count
    label: Interferers
    category: Impairments
    dtype: int
    default: '1'
    hide: ${ 'part' if impairments == 'custom' and interferer_db is not None else 'all' }
-   id: interferer_hz
    label: Interferer Frequency (Hz)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' and interferer_db is not None else 'all' }
-   id: interferer_bandwidth_hz
    label: Interferer Bandwidth (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' and interferer_db is not None else 'all' }
-   id: interferer_drift_hz_per_s
    label: Interferer Drift (Hz/s)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' and interferer_db is not None else 'all' }
-   id: interferer_start_s
    label: Interferer Start (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' and interferer_db is not None else 'all' }
-   id: pulse_db
    label: Pulses (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: pulse_width_s
    label: Pulse Width (s)
    category: Impairments
    dtype: real
    default: '20e-6'
    hide: ${ 'part' if impairments == 'custom' and pulse_db is not None else 'all' }
-   id: pulse_duty
    label: Pulse Duty
    category: Impairments
    dtype: real
    default: '0.02'
    hide: ${ 'part' if impairments == 'custom' and pulse_db is not None else 'all' }
-   id: neighbour_db
    label: Neighbour (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: neighbour_edge_hz
    label: Neighbour Edge (Hz)
    category: Impairments
    dtype: real
    default: '5.3e6'
    hide: ${ 'part' if impairments == 'custom' and neighbour_db is not None else 'all' }
-   id: tx_leak_db
    label: Carrier Leak (dBc)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: tx_mute_s
    label: Muted Start (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: tx_ramp_s
    label: Ramped Start (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: gain_step_db
    label: Gain Step (dB)
    category: Impairments
    dtype: real
    default: '0'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: dc_step_db
    label: DC Step (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if impairments == 'custom' else 'all' }
-   id: step_period_s
    label: Step Period (s)
    category: Impairments
    dtype: real
    default: '0.02'
    hide: ${ 'part' if impairments == 'custom' else 'all' }

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'count', 1) }
-   id: paths
    domain: message
    optional: true

asserts:
- ${ hasattr(grid, 'symbol_rate') }
- ${ snr_db is None or -100 <= snr_db <= 300 }
- ${ signal_power > 0 }
- ${ 1 <= samples_per_symbol <= 1024 }
- ${ seed >= 0 }
- ${ isinstance(options, dict) }
- ${ model != 'list' or isinstance(paths, (list, tuple)) }
- ${ model != 'file' or file != '' }
- ${ abs(clock_error_ppm) <= 1000 }
- ${ phase_noise_linewidth_hz >= 0 }
- ${ 0 <= interferer_count <= 64 }
- ${ 0 < pulse_duty <= 1 }
- ${ min(pulse_width_s, step_period_s) > 0 }
- ${ min(interferer_bandwidth_hz, interferer_start_s, tx_mute_s, tx_ramp_s) >= 0 }
- ${ adc_bits is None or 2 <= adc_bits <= 24 }

templates:
    imports: |-
        from gnuradio import otfsod
        from otfsod import Grid
        from gnuradio.otfsod._companion import default_grid
        from otfsod import AntennaArray
        from otfsod import Impairments
        from otfsod import PhysicalPath
        from otfsod import Traffic
        from otfsod import read_paths
        from otfsod import scenario
    make: |-
        otfsod.channel_model(
        % if model == 'list':
            ${paths},
        % elif model == 'file':
            read_paths(${file}),
        % else:
            scenario('${model}', ${grid}, ${seed}, **${options}),
        % endif
            ${ "default_grid(locals(), 'OTFS Channel Model')" if grid == 'Grid()' else grid },
            snr_db=${snr_db},
            signal_power=${signal_power},
            samples_per_symbol=${samples_per_symbol},
        % if impairments == 'harsh':
            impairments=Impairments.harsh(),
        % elif impairments == 'custom':
            impairments=Impairments(
                carrier_offset_hz=${carrier_offset_hz},
                clock_error_ppm=${clock_error_ppm},
                doppler_rate_hz_per_s=${doppler_rate_hz_per_s},
                phase_noise_linewidth_hz=${phase_noise_linewidth_hz},
                iq_gain_db=${iq_gain_db},
                iq_phase_deg=${iq_phase_deg},
                dc_offset_db=${dc_offset_db},
                adc_bits=${adc_bits},
                interferer_db=${interferer_db},
                interferer_count=${interferer_count},
                interferer_hz=${interferer_hz},
                interferer_bandwidth_hz=${interferer_bandwidth_hz},
                interferer_drift_hz_per_s=${interferer_drift_hz_per_s},
                interferer_start_s=${interferer_start_s},
                pulse_db=${pulse_db},
                pulse_width_s=${pulse_width_s},
                pulse_duty=${pulse_duty},
                neighbour_db=${neighbour_db},
                neighbour_edge_hz=${neighbour_edge_hz},
                tx_leak_db=${tx_leak_db},
                tx_mute_s=${tx_mute_s},
                tx_ramp_s=${tx_ramp_s},
                gain_step_db=${gain_step_db},
                dc_step_db=${dc_step_db},
                step_period_s=${step_period_s},
            ),
        % endif
            seed=${seed},
            traffic=${traffic},
            array=${array},
        )
    callbacks:
    - set_snr_db(${snr_db})
    - |-
        % if model == 'list':
        set_paths(${paths})
        % elif model == 'file':
        set_paths(read_paths(${file}))
        % else:
        set_paths(scenario('${model}', ${grid}, ${seed}, **${options}))
        % endif

documentation: >-
    Paths with any delay and Doppler, then noise and the faults of two radios. The paths and the
    SNR can change while the flowgraph runs.


    Model Options: a dictionary of the model's options, in Hz, seconds and degrees. The manual's
    page on channels lists them.


    Paths: a list of PhysicalPath(delay in seconds, Doppler in Hz, gain in dB).


    SNR: symbol energy over noise density, for paths of unit total power. None means no noise.


    Signal Power: the input's, which sets the noise level. It is 1 after the OTFS Frame
    Transmitter at one sample per symbol, and 0.0625 after the OTFS Transmitter.


    Other Senders: None, or such as Traffic(senders=3) or Traffic(load=4, spread_db=7.5). They send
    random packets on the same frequency.


    Antenna Array: None, or such as AntennaArray(2, interferer_deg=40). It gives an output for each
    antenna.


    Impairments: levels in dB are against the signal's power, and None turns one off.


    paths: a message with the true paths, whenever they change.


    Grid: the ID of an OTFS Grid variable, the same in every block. Grid() is the default grid.


    Model: a named channel, a list of paths or a file of them. File: a text file with a delay, a
    Doppler and a gain on each line. Seed: picks the channel and the noise.


    Samples per Symbol: the input's. It is 2 after the OTFS Transmitter. The block warns if this or
    Signal Power does not suit its input.


    Carrier Offset: a shift common to all paths. Doppler Rate: how fast it moves. Clock Error: how
    fast the receiver's clock runs. Linewidth: the oscillators', which sets the phase noise.


    IQ Gain and IQ Phase: the Q branch's errors. DC Offset: the power of a constant. ADC Bits: to
    which I and Q are rounded.


    Interferer: the level of each of so many Interferers in the band. Interferer Frequency: the
    first one's, or None for one at random. Interferer Bandwidth: 0 for a carrier. Interferer Drift:
    how fast each moves. Interferer Start: when they come on.


    Pulses: the level of pulses of noise. Pulse Width: the length of each. Pulse Duty: their share
    of the time.


    Neighbour: the level of a signal beside the band. Neighbour Edge: where it begins, from which it
    reaches outward.


    Carrier Leak: the transmitter's. Muted Start: how much of each burst is lost. Ramped Start: how
    long the burst then takes to rise.


    Gain Step and DC Step: changes in the receiver, which last for every second Step Period.

file_format: 1
