package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
)

// table is rows under a header.
type table [][]string

func newTable(header ...string) *table { return &table{header} }

func (t *table) add(cells ...string) { *t = append(*t, cells) }

// print writes nothing for a table without rows. A cell may come from a peer, so it cannot steer the terminal.
func (t *table) print(out io.Writer) {
	if len(*t) == 1 {
		return
	}
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range *t {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(printable(cell), "-")
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush()
	_, _ = fmt.Fprintln(out)
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, text)
}

// listed joins the values of a cell.
func listed[T any](values []T) string { return strings.Trim(fmt.Sprint(values), "[]") }
