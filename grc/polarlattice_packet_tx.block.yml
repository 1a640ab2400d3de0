id: polarlattice_packet_tx
label: Polar Lattice Packet TX
category: '[Polar Lattice]/Packets'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: variable_polarlattice_code_0
-   id: waveform
    label: Waveform
    dtype: string
    default: single_carrier
    options: [single_carrier, ofdm]
    option_labels: [Single Carrier, OFDM]
-   id: sps
    label: Samples/Symbol
    dtype: real
    default: '2'
    hide: ${ 'all' if waveform == 'ofdm' else 'none' }
-   id: fft
    label: FFT Size
    dtype: int
    default: '256'
    hide: ${ 'none' if waveform == 'ofdm' else 'all' }
-   id: prefix
    label: Cyclic Prefix
    dtype: int
    default: '0'
    hide: ${ 'all' if waveform != 'ofdm' else 'none' if prefix else 'part' }
-   id: tilt_db
    label: Tilt (dB)
    dtype: real
    default: '4'
    hide: ${ 'part' if waveform == 'ofdm' else 'all' }
-   id: packet_bytes
    label: Stream Packet Bytes
    dtype: int
    default: '0'
    hide: ${ 'none' if packet_bytes else 'part' }
-   id: continuous
    label: Between Bursts
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Nothing, Zeros]
    hide: ${ 'none' if continuous else 'part' }
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: ${ 'all' if continuous else 'none' if length_tag else 'part' }
-   id: queue_limit
    label: Queue Limit
    dtype: int
    default: '1024'
    hide: part
-   id: lead_in_samples
    label: Lead-in (samples)
    category: Zeros
    dtype: int
    default: '64'
    hide: part
-   id: tail_samples
    label: Tail (samples)
    category: Zeros
    dtype: int
    default: '128'
    hide: part
-   id: gap_samples
    label: Gap (samples)
    category: Zeros
    dtype: int
    default: '0'
    hide: ${ 'none' if gap_samples else 'part' }
-   id: retune_samples
    label: Before Retune (samples)
    category: Zeros
    dtype: int
    default: 2**18
    hide: part

inputs:
-   domain: stream
    dtype: byte
    hide: ${ not packet_bytes }
-   domain: message
    id: pdus
    optional: ${ packet_bytes > 0 }
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ isinstance(code, polarlattice.ShapedCode) }
- ${ waveform in ('single_carrier', 'ofdm') }
- ${ 2 <= sps <= 64 }
- ${ fft in (64, 128, 256, 512, 1024, 2048) }
- ${ prefix == 0 or 4 <= prefix <= fft // 4 }
- ${ 0 <= tilt_db <= 12 }
- ${ 0 <= packet_bytes <= 65535 }
- ${ 1 <= queue_limit <= 65536 }
- ${ 0 <= lead_in_samples <= 2**24 }
- ${ 0 <= tail_samples <= 2**24 }
- ${ 0 <= gap_samples <= 2**24 }
- ${ 0 <= retune_samples <= 2**24 }

# Arguments go by position: GRC would take a keyword for a use of the variable of that name.
templates:
    imports: from gnuradio import polarlattice
    make: |-
        polarlattice.packet_tx(
            ${code}, 2, ${length_tag}, ${queue_limit}, ${gap_samples},
            polarlattice.modem.Ofdm(${fft}, ${tilt_db}, (${prefix}) or None) if (${waveform}) == 'ofdm' else polarlattice.modem.SingleCarrier(${sps}),
            ${lead_in_samples}, ${tail_samples}, ${continuous}, ${packet_bytes}, ${retune_samples})
    callbacks:
    - set_code(${code})
    - set_waveform(polarlattice.modem.Ofdm(${fft}, ${tilt_db}, (${prefix}) or None) if (${waveform}) == 'ofdm' else polarlattice.modem.SingleCarrier(${sps}))

documentation: |-
    Sends each packet as one burst: preamble, header, pilots and codewords, on a single carrier or OFDM.

    Inputs:
      pdus: PDUs of 1 to 65535 bytes, or strings, which are sent as UTF-8. Any other message is logged and dropped. The metadata tx_time times a burst, tx_freq retunes before it, and preset_rate (with preset_n if need be) picks a preset for it.
      in: a byte stream, present when Stream Packet Bytes is set. It drops nothing, so use it for a File Source.
      async_msgs: connect the USRP Sink's port of that name to count underflows and late bursts.

    Output: complex samples with an RMS of 0.25. I and Q never pass 1. A burst's first sample has the length tag, tx_sob and the PDU's metadata. Its last has tx_eob.

    Parameters:
      Code: the ID of a Polar Lattice Code block. It can change while running, as can the waveform.
      Waveform: OFDM is for channels with fading. A variable may hold 'single_carrier' or 'ofdm'.
      Samples/Symbol: 2 to 64. The symbol rate must be the same at both ends.
      FFT Size, Cyclic Prefix: the same at both ends. A prefix of 0 means an eighth of the FFT size.
      Tilt: extra power for OFDM's first layer. 0 suits a flat channel, and 4 a selective one.
      Stream Packet Bytes: the size of the packets cut from the byte stream; the last may be shorter. 0 means no stream input.
      Between Bursts: choose Zeros for a Soapy sink or any radio with no burst mode. There are then no burst tags.
      Length Tag: the USRP Sink's TSB Tag Name. Clear both to mix timed and untimed packets.
      Queue Limit: a PDU that finds this many waiting is counted, logged and dropped.
      Lead-in: zeros before each burst, while the amplifier settles.
      Tail, Gap: zeros after each burst. They push its end through the filters that follow.
      Before Retune: zeros that push earlier bursts out of the radio before an untimed retune.

file_format: 1
