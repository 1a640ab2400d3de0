id: polarlattice_mmse_scaler
label: MMSE Scaler
category: '[Polar Lattice]/Streams'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: variable_polarlattice_code_0
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '15'
-   id: type
    label: IO Type
    dtype: enum
    default: complex
    options: [complex, float]
    option_labels: [Complex, Float]
    hide: part

inputs:
-   domain: stream
    dtype: ${ type }
-   domain: message
    id: snr_db
    optional: true

outputs:
-   domain: stream
    dtype: ${ type }

asserts:
- ${ isinstance(code, polarlattice.ShapedCode) }
- ${ -200 <= snr_db <= 200 }

templates:
    imports: from gnuradio import polarlattice
    make: polarlattice.mmse_scaler(${code}, ${snr_db}, dtype='${type}')
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Applies the MMSE gain that the Polar Lattice Decoder expects.

    Input: the encoder's samples plus AWGN. Gain and phase must already be corrected, so that the signal alone has power 1.

    Input snr_db (optional): a new SNR, as a number, a (name . number) pair, or the entry snr_db of a dictionary or a PDU.

    Output: the scaled samples.

    Tags: a tag snr_db sets the SNR from its sample on. All tags pass through.

    Parameters:
      Code: the ID of a Polar Lattice Code block.
      SNR (dB): Es/N0. It can change while running.
      IO Type: as on the encoder.

file_format: 1
