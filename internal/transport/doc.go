// Package transport moves bytes between sockets and handlers. It knows TCP, the PROXY protocol, TLS and WebSocket, but no XMPP.
//
// Its goroutines are one per listener, one per loop, one that ticks the timing wheels, and one per TLS handshake in
// progress. An idle connection has no goroutine, timer or buffer.
//
// A loop is gnet's poller (pkg/netpoll). gnet's engine and Conn are not used: the engine ends at the descriptor limit,
// handing it a socket costs a dup and several allocations, and its Conn is larger than ours and cannot say when a backlog
// has drained.
//
// One loop owns each connection, and works in turns: one socket event, then its mailbox, then the writes that those earned.
// Other goroutines reach a connection only through Post and RequestFlush. The locks here are leaves: none is held while
// a handler runs, so both may be called under the caller's own locks.
//
// Input passes through proxy.go, tls.go, http.go and websocket.go in that order, each where it applies.
package transport

// Handler is the protocol above one connection. Every call is on the connection's loop, and none is re-entrant.
type Handler interface {
	// Read is given plaintext, which is only borrowed. On WebSocket it is exactly one whole message.
	Read(data []byte)
	// Flush asks for the output announced by RequestFlush. While the socket has a backlog it is not called, so output
	// waits, and can be merged, in the handler.
	Flush(out *Output)
	// Timeout says that the time given to SetTimer has passed.
	Timeout()
	// Closed is the last call, made exactly once. The reason is what Close or Abort was given, or one of those below.
	Closed(reason string)
}

// Refuser is a Handler that wants to say why, before a WebSocket is closed for a message past the stanza size limit.
type Refuser interface{ TooLarge() }

// Witness is a Handler that can learn when the socket has taken all that it has flushed: see Output.Witnessed.
type Witness interface{ Written() }

// Holder is a Handler that answers for the memory that its connection takes.
type Holder interface {
	// Backlogged gives the bytes that now wait for a socket that is full. It may be called within the handler's own calls.
	Backlogged(n int)
	// Evicted comes before the connection is closed for holding the most input when there was no room for more.
	Evicted()
}

// The transport's own reasons for closing. They are metric labels.
const (
	reasonEOF       = "eof"
	reasonReset     = "reset"
	reasonDeadPeer  = "dead-peer"
	reasonPanic     = "panic"
	reasonShutdown  = "shutdown"
	reasonShed      = "shed"
	reasonTimeout   = "login-timeout"
	reasonTLS       = "tls-error"
	reasonProxy     = "bad-proxy-header"
	reasonHTTP      = "http"
	reasonWebSocket = "websocket-error"
)

// The limits that the transport enforces: labels of metrics.Limited, and the reason when one ends a connection.
const (
	limitConnections = "connections"
	limitDescriptors = "descriptors"
	limitOverload    = "overload"
	limitPending     = "pending-per-address"
	limitBuffers     = "buffer-bytes"
	limitOutput      = "output-bytes"
	limitStanza      = "stanza-bytes"
	limitHeader      = "http-header-bytes"
	limitHandshakes  = "handshake-wait"
)
