package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// profiled runs a phase. If profiles are wanted, it saves one of xmppd's CPU during the phase and one of its heap after.
func (f *fleet) profiled(ctx context.Context, phase string, run func() error) error {
	f.say("%s", phase)
	if f.Profiles == "" {
		return run()
	}
	token, err := readToken(f.AdminTokenFile)
	if err != nil {
		return err
	}
	stop, err := startCPUProfile(ctx, f.Admin, token)
	if err != nil {
		return err
	}
	runErr := run()
	cpu, cpuErr := stop()
	query := ""
	if phase != "login" { // nothing may force a collection before memory is read
		query = "?gc=1"
	}
	heap, heapErr := get(ctx, f.Admin, "/debug/pprof/heap"+query, token)
	if err := errors.Join(runErr, cpuErr, heapErr, os.MkdirAll(f.Profiles, 0o755)); err != nil {
		return err
	}
	if f.repeats[phase]++; f.repeats[phase] > 1 {
		phase += fmt.Sprint(f.repeats[phase])
	}
	name := filepath.Join(f.Profiles, phase)
	return errors.Join(os.WriteFile(name+".cpu.prof", cpu, 0o644), os.WriteFile(name+".heap.prof", []byte(heap), 0o644))
}

// startCPUProfile asks for a profile of a whole day. Closing our half of the connection makes net/http/pprof end it
// early and send what it has.
func startCPUProfile(ctx context.Context, admin, token string) (stop func() ([]byte, error), err error) {
	request, err := newRequest(ctx, admin, "/debug/pprof/profile?seconds=86400", token)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", admin)
	if err != nil {
		return nil, err
	}
	if err := request.Write(conn); err != nil {
		conn.Close()
		return nil, err
	}
	return func() ([]byte, error) {
		defer conn.Close()
		if err := errors.Join(conn.(*net.TCPConn).CloseWrite(), conn.SetDeadline(time.Now().Add(time.Minute))); err != nil {
			return nil, err
		}
		response, err := http.ReadResponse(bufio.NewReader(conn), request)
		if err != nil {
			return nil, fmt.Errorf("reading the CPU profile: %w", err)
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return nil, fmt.Errorf("GET %s: %s", request.URL, response.Status)
		}
		return io.ReadAll(io.LimitReader(response.Body, maxAdminBytes))
	}, nil
}
