id: polarlattice_packet_link
label: Polar Lattice Packet Link
category: '[Polar Lattice]/Packets'
flags: [python, throttle]

parameters:
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
-   id: waveform
    label: Waveform
    dtype: enum
    options: [ofdm, single_carrier]
    option_labels: [OFDM, Single Carrier]
    default: ofdm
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
    hide: ${ 'part' if waveform == 'ofdm' else 'all' }
-   id: link_id
    label: Link ID
    dtype: int
    default: '0'
-   id: rate
    label: Fixed Rate
    dtype: raw
    default: None
    hide: ${ 'part' if rate is None else 'none' }
-   id: tilt_db
    label: Fixed Tilt (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if waveform == 'ofdm' else 'all' }
-   id: queue_seconds
    label: Queue (s)
    dtype: real
    default: '0.1'
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
-   domain: message
    id: pdus
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: stats
    optional: true

asserts:
- ${ 1e4 <= sample_rate <= 1e9 }
- ${ 2 <= sps <= 64 }
- ${ fft in (64, 128, 256, 512, 1024, 2048) }
- ${ prefix == 0 or 4 <= prefix <= fft // 4 }
- ${ 0 <= link_id <= 65535 }
- ${ rate is None or 4 * rate in range(1, 17) }
- ${ tilt_db is None or 0 <= tilt_db <= 12 }
- ${ 0.001 <= queue_seconds <= 10 }

# Arguments go by position: GRC would take a keyword for a use of the variable of that name.
templates:
    imports: from gnuradio import polarlattice
    make: |-
        polarlattice.packet_link(
            ${sample_rate},
        % if waveform == 'ofdm':
            polarlattice.modem.Ofdm(${fft}, 0, (${prefix}) or None),
        % else:
            polarlattice.modem.SingleCarrier(${sps}),
        % endif
            ${link_id}, ${rate}, ${tilt_db}, ${queue_seconds}, ${length_tag})

documentation: |-
    One end of a full-duplex link with ARQ, which chooses its own rate. The other end is this block or the command `gr-polarlattice link`. There is no encryption or authentication.

    Inputs:
      rx: samples from the receiver.
      pdus: PDUs of 1 to 9000 bytes, such as those of a TUNTAP PDU or Socket PDU block. Their metadata is not sent.

    Outputs:
      tx: bursts for the transmitter, paced in real time, with the tags tx_sob, tx_eob and the length tag. Nothing comes out between bursts.
      pdus: the peer's PDUs, whole, once and in order.
      stats: rate, SNR, goodput, round trip and counts, twice a second.

    Parameters:
      Sample Rate: of both streams. It must be the same at both ends, as must the next five.
      Waveform: OFDM or single carrier.
      Samples/Symbol: for single carrier, 2 to 64.
      FFT Size: for OFDM, 64 to 2048.
      Cyclic Prefix: in samples; 0 means an eighth of the FFT size.
      Link ID: 0 to 65535. Give each pair within range its own.
      Fixed Rate: None follows the peer's reports. Otherwise 0.25 to 4, in steps of 0.25.
      Fixed Tilt: None follows the peer's reports. Otherwise 0 to 12 dB.
      Queue: the air time that may wait. A PDU that finds the queue full is counted, logged and dropped.
      Length Tag: give the USRP Sink the same name as its TSB Tag Name.

file_format: 1
