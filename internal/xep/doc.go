// Package xep holds the protocol extensions, each in a package of its own below this one.
//
// Their tests are here, a file each, and talk to a whole server. They share one test binary because linking the
// server takes longer than running them.
package xep
