package server

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"xmppd/internal/admin"
	"xmppd/internal/cluster"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const leaveTimeout = 3 * time.Second

func (s *Server) joinCluster(ctx context.Context) error {
	set := s.settings
	if set.NATS == "" {
		return nil
	}
	var options []nats.Option
	if set.NATSCredentials != "" {
		options = append(options, nats.UserCredentials(set.NATSCredentials))
	}
	if set.NATSTLSCA != "" {
		options = append(options, nats.RootCAs(set.NATSTLSCA))
	}
	if set.NATSTLSCert != "" {
		options = append(options, nats.ClientCert(set.NATSTLSCert, set.NATSTLSKey))
	}
	node := cluster.New(cluster.Config{
		URL: set.NATS, Prefix: set.NATSPrefix, Options: options, Release: s.options.Version, Heartbeat: s.options.Heartbeat,
		Router: s.router, Presence: s.presence, Components: s.components, Hold: s.c2s.Hold, Leaving: s.history.Leaving,
		Missed: s.events.Gap, Seen: s.seen, Store: s.store, Operate: s.answerOperation,
		Event: func(st *session.Stanza, online bool, node string) { s.publish(st, online, node, true) },
	})
	s.cluster, s.router.Cluster, s.presence.Cluster, s.c2s.Cluster, s.components.Cluster, s.seen.Cluster = node, node, node, node, node, node
	s.events.OnStreams = func(open bool) { node.Listen(s.background, open) }
	if err := node.Start(ctx); err != nil {
		return err
	}
	s.onStop(func() {
		s.finishLog(time.Now().Add(time.Second)) // or other nodes would log again what they have relayed
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		node.Close(ctx)
	})
	return nil
}

// nodeID is "" on a single node.
func (s *Server) nodeID() string {
	if s.cluster == nil {
		return ""
	}
	return s.cluster.ID()
}

func (s *Server) addClusterState(state *admin.State) {
	if s.cluster == nil {
		return
	}
	status := s.cluster.Status()
	state.Usage["cluster"] = status.Fullest
	state.Cluster = &admin.Cluster{
		Connected: status.Connected, Problem: status.Problem, Missing: status.Missing, SentBytes: status.SentBytes, Resends: status.Resends,
	}
	if status.Isolated && state.Phase == admin.Serving {
		state.Phase = admin.Isolated
	}
	for i, m := range status.Members {
		node := admin.Node{ID: m.ID, Host: m.Host, Version: m.Release, Users: m.Users, Self: i == 0, Draining: m.Draining}
		state.Cluster.Nodes = append(state.Cluster.Nodes, node)
	}
}

// dismiss ends a user's sessions on this node, but hands those that can be resumed to another.
func (s *Server) dismiss(u *session.User, why stanza.StreamError, moving *sync.WaitGroup) {
	for sess := range u.Sessions {
		end := func(moved bool) {
			if !moved {
				s.presence.End(sess, why)
			}
			moving.Done()
		}
		if moving.Add(1); s.cluster == nil || !s.cluster.HandOver(sess, why, end) {
			end(false)
		}
	}
}
