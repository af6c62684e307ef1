package web

// Plot is tool calls over time, drawn as stacked bars.
type Plot struct {
	Summary       string // the plot in words, for a screen reader
	From, Mid, To string // the labels along the time axis
	Bars          []Bar
	Table         *Table // the same numbers as Bars
}

// Bar is the calls of one period.
type Bar struct {
	Label           string
	Allowed, Denied int64
}

// Top returns the end of the axis of calls: a round number, whose half is whole.
func (p Plot) Top() int64 {
	var tallest int64
	for _, b := range p.Bars {
		tallest = max(tallest, b.Allowed+b.Denied)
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
	X                       int
	AllowedY, AllowedHeight float64
	DeniedY, DeniedHeight   float64
}

// Shapes returns the bars that have any calls, with the denied calls at the bottom and the allowed ones above them.
// Each part has a minimum height, so that one denial among thousands of calls still shows.
func (p Plot) Shapes() (shapes []Shape) {
	const minHeight = 1.5
	top := float64(p.Top())
	for i, b := range p.Bars {
		if b.Allowed+b.Denied == 0 {
			continue
		}
		s := Shape{Bar: b, X: i}
		if b.Denied > 0 {
			s.DeniedHeight = max(minHeight, 100*float64(b.Denied)/top)
		}
		if b.Allowed > 0 {
			s.AllowedHeight = max(minHeight, 100*float64(b.Allowed+b.Denied)/top-s.DeniedHeight)
		}
		s.DeniedY = 100 - s.DeniedHeight
		s.AllowedY = s.DeniedY - s.AllowedHeight
		shapes = append(shapes, s)
	}
	return shapes
}
