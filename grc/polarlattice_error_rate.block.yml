id: polarlattice_error_rate
label: Bit and Frame Error Rate
category: '[Polar Lattice]/Streams'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: variable_polarlattice_code_0
    hide: part
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }
-   id: report_seconds
    label: Print Every (s)
    dtype: real
    default: '1'
    hide: ${ 'none' if report_seconds else 'part' }

inputs:
-   label: sent
    domain: stream
    dtype: byte
-   label: received
    domain: stream
    dtype: byte

outputs:
-   label: ber
    domain: stream
    dtype: float
    optional: true
-   label: fer
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ isinstance(code, polarlattice.ShapedCode) }
- ${ 0 <= window <= 1000000 }
- ${ report_seconds >= 0 }

templates:
    imports: from gnuradio import polarlattice
    make: polarlattice.error_rate(${code}, window=${window}, report_seconds=${report_seconds})

documentation: |-
    Measures the bit error rate (BER) and frame error rate (FER) between two byte streams.

    Inputs: the packed bytes that go into the encoder, and those that come out of the decoder. Both must start with the same frame.

    Outputs (optional): BER and FER, one float per frame, for a QT GUI Number Sink. To use fer, connect ber too.

    Tags: none are read or passed on.

    Parameters:
      Code: the ID of a Polar Lattice Code block, which sets the frame length.
      Window (frames): the outputs cover this many frames, or all so far if it is 0.
      Print Every (s): print the totals to the console this often, and at the end. 0 prints nothing.

file_format: 1
