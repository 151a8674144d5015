package transfer

import (
	"bufio"
	"cmp"
	"container/heap"
	"errors"
	"io"
	"os"
	"slices"
)

const (
	runBytes  = 8 << 20
	recordEnd = 1 // a byte that XML cannot carry, and so is in no checked text
)

// sorter sorts more strings than fit in memory, by merging sorted runs from a nameless temporary file.
type sorter struct {
	runBytes int
	pending  []string
	bytes    int
	file     *os.File
	ends     []int64 // of each run
}

func (s *sorter) add(record string) error {
	s.pending = append(s.pending, record)
	if s.bytes += len(record) + 16; s.bytes < s.runBytes {
		return nil
	}
	return s.spill()
}

func (s *sorter) spill() (err error) {
	if len(s.pending) == 0 {
		return nil
	}
	if s.file == nil {
		if s.file, err = namelessFile(); err != nil {
			return err
		}
	}
	slices.Sort(s.pending)
	w := bufio.NewWriterSize(s.file, 64<<10) // it keeps its first error for Flush
	for _, record := range s.pending {
		w.WriteString(record)
		w.WriteByte(recordEnd)
	}
	failed := w.Flush()
	end, err := s.file.Seek(0, io.SeekCurrent)
	if err := cmp.Or(failed, err); err != nil {
		return withRoomHint(err)
	}
	s.ends, s.pending, s.bytes = append(s.ends, end), nil, 0
	return nil
}

// each visits, in order, the records that were added before it was called.
func (s *sorter) each(visit func(record string) error) error {
	if err := s.spill(); err != nil {
		return err
	}
	var open runs
	start := int64(0)
	for _, end := range s.ends {
		r := &run{Reader: bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), 16<<10)}
		if err := r.next(); err != nil {
			return err
		}
		open, start = append(open, r), end
	}
	for heap.Init(&open); len(open) > 0; {
		if err := visit(open[0].record); err != nil {
			return err
		}
		if err := open[0].next(); errors.Is(err, io.EOF) {
			heap.Pop(&open)
		} else if err != nil {
			return err
		} else {
			heap.Fix(&open, 0)
		}
	}
	return nil
}

func (s *sorter) close() {
	if s.file != nil {
		s.file.Close()
	}
}

type run struct {
	*bufio.Reader
	record string
}

func (r *run) next() error {
	record, err := r.ReadString(recordEnd)
	if err == nil {
		r.record = record[:len(record)-1]
	}
	return err
}

// runs is a heap.Interface.
type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return h[i].record < h[j].record }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }
func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
