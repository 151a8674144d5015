package sysctl

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// values are the numbers in one file of /proc/sys.
type values []uint64

func (v values) String() string {
	fields := make([]string, len(v))
	for i, n := range v {
		fields[i] = strconv.FormatUint(n, 10)
	}
	return strings.Join(fields, " ")
}

// setting is one file of /proc/sys.
type setting struct {
	name       string
	why        string
	need       func(connections uint64) values // never falls as connections rise
	caps       bool                            // it bounds the users online, not only the size of a burst
	serverOnly bool
	module     string // it exists only while this module is loaded
}

const (
	portRange   = "net.ipv4.ip_local_port_range"
	nrOpen      = "fs.nr_open"
	stockNrOpen = 1 << 20
)

// backlog lets one user in thirty wait at once. Old kernels keep the length in 16 bits.
func backlog(n uint64) values { return values{min(max(n/30, 128), 65535)} }

// A buffer's size is a ceiling, not an allocation, so there is nothing to gain from shrinking these.
func buffers(uint64) values { return values{4096, 16384, 256 << 10} }

// fs.nr_open comes first because no RLIMIT_NOFILE may exceed it.
var settings = []setting{
	{name: nrOpen, why: "the ceiling of RLIMIT_NOFILE", caps: true,
		need: func(n uint64) values { return values{filesFor(n)} }},
	{name: "fs.file-max", why: "open files of all processes together", caps: true,
		need: func(n uint64) values { return values{n + n/10 + 8192} }},
	{name: "fs.epoll.max_user_watches", why: "one watch for each socket", caps: true,
		need: func(n uint64) values { return values{filesFor(n)} }},
	{name: "net.core.somaxconn", why: "connections waiting to be accepted", serverOnly: true, need: backlog},
	{name: "net.ipv4.tcp_max_syn_backlog", why: "half-open connections in a reconnect storm", serverOnly: true, need: backlog},
	{name: "net.core.netdev_max_backlog", why: "packets waiting for a CPU", need: backlog},
	// An idle socket holds no buffer, so this bounds only how many can have data on its way at once.
	{name: "net.ipv4.tcp_mem", why: "pages of TCP buffers: one a socket in a burst to all",
		need: func(n uint64) values { return values{n / 2, n, n + n/2} }},
	{name: "net.ipv4.tcp_rmem", why: "a receive buffer can grow to the largest stanza", need: buffers},
	{name: "net.ipv4.tcp_wmem", why: "a send buffer can grow to the largest stanza", need: buffers},
	{name: "net.ipv4.tcp_max_orphans", why: "closed sockets still sending; more are reset",
		need: func(n uint64) values { return values{n / 4} }},
	{name: "net.netfilter.nf_conntrack_max", why: "tracked connections; packets of more are dropped", caps: true, module: "nf_conntrack",
		need: func(n uint64) values { return values{n + n/4} }},
	{name: "net.netfilter.nf_conntrack_buckets", why: "keeps the tracker's hash chains short", module: "nf_conntrack",
		need: func(n uint64) values { return values{n / 4} }},
}

// raise returns current with each number that is below its need raised to it.
func raise(current, need values) values {
	raised := make(values, len(current))
	for i := range current {
		raised[i] = max(current[i], need[i])
	}
	return raised
}

func settingFile(name string) string { return "/proc/sys/" + strings.ReplaceAll(name, ".", "/") }

// get reads a setting that has count numbers.
func (r root) get(name string, count int) (values, error) {
	text, err := r.read(settingFile(name))
	if err != nil {
		return nil, err
	}
	var v values
	for field := range strings.FieldsSeq(text) {
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%q is not a number", field)
		}
		v = append(v, n)
	}
	if len(v) != count {
		return nil, fmt.Errorf("it holds %d numbers instead of %d", len(v), count)
	}
	return v, nil
}

var errReadOnly = errors.New("it is read-only")

// set never creates the file: one that the kernel does not offer would have no effect.
func (r root) set(name string, v values) error {
	path := r.path(settingFile(name))
	// /proc/sys holds even root to the mode bits; a copy of it under another root should act the same.
	if info, err := os.Stat(path); err == nil && info.Mode()&0o222 == 0 {
		return errReadOnly
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(v.String() + "\n")
	return errors.Join(err, f.Close())
}

// advise says why a setting is out of reach, and what to do instead.
func advise(name string, want values, err error) string {
	command := fmt.Sprintf("sysctl -w %s=%q", name, want.String())
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "it is missing, as it is in most containers; check it on the host, and if it is lower run there: " + command
	case errors.Is(err, fs.ErrPermission):
		return "permission denied; run as root, or in a container run on the host: " + command
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	return fmt.Sprintf("%v; set it with the container runtime's --sysctl, or run on the host: %s", err, command)
}
