package archive

import "context"

// announce puts what has been written into effect on every node. The writer does not wait for that.
func (l *Log) announce(ctx context.Context) {
	for wait(ctx, l.written, nil) {
		l.mu.Lock()
		books, changes := l.news, l.changes
		l.news, l.changes = nil, nil
		l.mu.Unlock()

		if l.Changed(ctx, changes...); l.Cluster != nil && books != nil {
			owners := make([]string, len(books))
			for i, b := range books {
				owners[i] = b.owner
			}
			l.Cluster.Wake(ctx, owners)
		}

		var due calls
		l.mu.Lock()
		for _, b := range books {
			b.unannounced = b.unannounced[1:]
			l.release(b, &due)
		}
		l.mu.Unlock()
		due.run()
	}
}
