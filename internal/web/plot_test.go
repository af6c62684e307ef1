package web

import "testing"

func TestPlotStacksDenialsUnderARoundTop(t *testing.T) {
	t.Parallel()
	for most, top := range map[int64]int64{0: 2, 2: 2, 3: 4, 7: 10, 11: 20, 601: 1000} {
		if got := (Plot{Bars: []Bar{{Upper: most}}}).Top(); got != top {
			t.Errorf("%d calls: the axis ends at %d, want %d", most, got, top)
		}
	}
	shapes := Plot{Bars: []Bar{{}, {Upper: 300, Lower: 200}, {Upper: 999, Lower: 1}}}.Shapes()
	if want := (Shape{Bar{"", 300, 200}, 1, 50, 30, 80, 20}); len(shapes) != 2 || shapes[0] != want {
		t.Fatalf("got %+v, want first %+v", shapes, want)
	}
	if s := shapes[1]; s.LowerHeight < 1 || s.UpperY != 0 {
		t.Errorf("one denial in a full bar is drawn as %+v", s)
	}
}
