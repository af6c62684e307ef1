package web

// Plot is one figure over time, drawn as bars of two parts.
type Plot struct {
	Heading       string // may be empty
	Summary       string // the plot in words, for a screen reader
	From, Mid, To string // the labels along the time axis
	Unit          string // follows the numbers of the other axis
	Upper, Lower  Series // the parts of each bar; one without a name is left out of the legend
	Bars          []Bar
}

// Series is an entry of a Plot's legend.
type Series struct {
	Name string
	Ink  Ink
}

// Ink is the colour of a Series or a Meter. Its value is a class in the stylesheet.
type Ink string

// The inks.
const (
	AllowedInk Ink = "allowed"
	DeniedInk  Ink = "denied"
	FailedInk  Ink = "failed"
	MeanInk    Ink = "mean"
	SlowInk    Ink = "slow"
)

// Bar is the figures of one period.
type Bar struct {
	Label        string // the period and its figures, in words
	Upper, Lower int64
}

// Meter is a horizontal bar in a table, whose length is Value's share of Of.
type Meter struct {
	Value, Of int64
	Ink       Ink
}

// minLength is the least percentage that is drawn, so that one denial among thousands of calls still shows.
const minLength = 1.5

// percentage returns how long to draw value, where whole is 100.
func percentage(value, whole int64) float64 {
	if value == 0 {
		return 0
	}
	return max(minLength, 100*float64(value)/float64(whole))
}

// Length returns the bar's length, from 0 to 100.
func (m Meter) Length() float64 { return percentage(m.Value, m.Of) }

// Top returns the end of the vertical axis: a round number, whose half is whole.
func (p Plot) Top() int64 {
	var tallest int64
	for _, b := range p.Bars {
		tallest = max(tallest, b.Upper+b.Lower)
	}
	for unit := int64(1); ; unit *= 10 {
		for _, times := range []int64{2, 4, 6, 10} {
			if times*unit >= tallest {
				return times * unit
			}
		}
	}
}

// Half returns the middle of that axis.
func (p Plot) Half() int64 { return p.Top() / 2 }

// Shape is a Bar in a box that is one unit wide for each bar, and 100 high. As in SVG, Y grows downwards.
type Shape struct {
	Bar
	X                   int
	UpperY, UpperHeight float64
	LowerY, LowerHeight float64
}

// Shapes returns the bars that are not empty.
func (p Plot) Shapes() (shapes []Shape) {
	top := p.Top()
	for i, b := range p.Bars {
		if b.Upper+b.Lower == 0 {
			continue
		}
		s := Shape{Bar: b, X: i, LowerHeight: percentage(b.Lower, top)}
		if b.Upper > 0 {
			s.UpperHeight = max(minLength, percentage(b.Upper+b.Lower, top)-s.LowerHeight)
		}
		s.LowerY = 100 - s.LowerHeight
		s.UpperY = s.LowerY - s.UpperHeight
		shapes = append(shapes, s)
	}
	return shapes
}

// Plots is several plots of the same periods. The first is the large one.
type Plots struct {
	Plots []Plot
	Table *Table // the same numbers
}
