// Package interop tests the talkburst command against programs that others wrote: Kamailio as an
// IMS core, SIPp, baresip, tshark, espeak-ng and tmux. It needs Linux, and runs in a network
// namespace of its own.
package interop
