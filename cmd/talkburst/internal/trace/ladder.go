package trace

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/session"
)

// Row is one line of a ladder: a message, or a note if it has no From.
type Row struct {
	At       time.Duration
	From, To string
	Protocol session.Protocol
	Label    string
	// Fault says what was done to the message on purpose.
	Fault string
	// Detail is the whole message.
	Detail string
	// Packets counts the voice packets that the row stands for, and Until is the time of the last.
	Packets int
	Until   time.Duration
}

// Text returns what is written beside the arrow.
func (r Row) Text() string {
	text := r.Label
	if r.Packets > 1 {
		text += fmt.Sprintf(" (%d packets)", r.Packets)
	}
	if r.Fault != "" {
		text += " [" + r.Fault + "]"
	}
	return text
}

// burstGap is the pause in voice that begins a new row.
const burstGap = 250 * time.Millisecond

// Rows collects rows, and folds each run of voice into the row of its first packet.
type Rows struct {
	list []*Row
	open map[[2]string]*Row // by sender and receiver
}

// Add adds a row. Floor Release and Floor Idle end the runs of voice between their two parties.
func (rs *Rows) Add(r Row) {
	link := [2]string{r.From, r.To}
	if run := rs.open[link]; r.Protocol == session.RTP && run != nil && run.Label == r.Label && run.Fault == r.Fault && r.At-run.Until < burstGap {
		run.Packets, run.Until = run.Packets+1, r.At
		return
	}
	switch rs.list = append(rs.list, &r); r.Protocol {
	case session.RTP:
		if rs.open == nil {
			rs.open = map[[2]string]*Row{}
		}
		r.Packets, r.Until, rs.open[link] = 1, r.At, &r
	case session.Floor:
		if strings.HasPrefix(r.Label, "Release") || strings.HasPrefix(r.Label, "Idle") {
			delete(rs.open, link)
			delete(rs.open, [2]string{r.To, r.From})
		}
	case session.SIP, session.MONP:
	}
}

// Rename gives a sender that was known by its address a name, in the rows that have not been taken.
func (rs *Rows) Rename(address, name string) {
	for _, r := range rs.list {
		if r.From == address {
			delete(rs.open, [2]string{r.From, r.To})
			r.From = name
		}
	}
}

// Len returns the number of rows that have not been taken.
func (rs *Rows) Len() int { return len(rs.list) }

// Take removes and returns the first n rows. Further voice of their runs gets new rows.
func (rs *Rows) Take(n int) []Row {
	rows := make([]Row, n)
	for i, r := range rs.list[:n] {
		if link := [2]string{r.From, r.To}; rs.open[link] == r {
			delete(rs.open, link)
		}
		rows[i] = *r
	}
	rs.list = slices.Delete(rs.list, 0, n)
	return rows
}

const (
	mostColumns = 8
	// others is the column of the parties that have none of their own.
	others = "others"
)

// Ladder draws rows as text.
type Ladder struct {
	// Columns are the parties from left to right. Draw adds those that are missing.
	Columns []string
	drawn   int // the number of columns in the last heading
}

// Draw writes rows, under a heading if the columns are new. It may be called again for more.
func (l *Ladder) Draw(w io.Writer, rows []Row) error {
	for _, r := range rows {
		if r.From != "" {
			l.column(r.From)
			l.column(r.To)
		}
	}
	width := 9
	for _, name := range l.Columns {
		width = min(max(width, len(name)+1), 23)
	}
	var b strings.Builder
	if len(l.Columns) != l.drawn {
		heading := "   time  "
		for _, name := range l.Columns {
			heading += fmt.Sprintf("%-*.*s", width, width-1, console.Printable(name))
		}
		l.drawn = len(l.Columns)
		b.WriteString(strings.TrimRight(heading, " ") + "\n")
	}
	for _, r := range rows {
		if r.From == "" {
			fmt.Fprintf(&b, "%7.3f  %s\n", r.At.Seconds(), "# "+console.Printable(r.Label))
			continue
		}
		from, to, text := l.column(r.From), l.column(r.To), r.Text()
		if l.Columns[from] != r.From || l.Columns[to] != r.To || from == to {
			text = r.From + " -> " + r.To + ": " + text
		}
		fmt.Fprintf(&b, "%7.3f  %s  %s\n", r.At.Seconds(), l.arrow(from*width, to*width, width, r.Protocol), console.Printable(text))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (l *Ladder) column(name string) int {
	if i := slices.Index(l.Columns, name); i >= 0 {
		return i
	}
	if len(l.Columns) == mostColumns {
		name = others
	}
	if len(l.Columns) <= mostColumns {
		l.Columns = append(l.Columns, name)
	}
	return len(l.Columns) - 1
}

// Legend explains the arrows.
const Legend = "==> call control   --> floor control   ~~> voice"

var strokes = map[session.Protocol]byte{session.SIP: '=', session.MONP: '=', session.Floor: '-', session.RTP: '~'}

func (l *Ladder) arrow(from, to, width int, protocol session.Protocol) []byte {
	line := []byte(strings.Repeat("|"+strings.Repeat(" ", width-1), len(l.Columns)-1) + "|")
	for i := min(from, to) + 1; i < max(from, to); i++ {
		line[i] = strokes[protocol]
	}
	if to > from {
		line[to-1] = '>'
	} else if to < from {
		line[to+1] = '<'
	}
	return line
}
