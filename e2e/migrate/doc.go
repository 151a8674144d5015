// Package migrate holds the tests that move real servers to xmppd.
package migrate
