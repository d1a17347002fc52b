import pytest

from segshift import InputError
from segshift.io._boxes import read_tracks


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("11,21,30.5,40\n1,1,2,2", "ascii"),
        ("11\t21\t30.5\t40\r\n\r\n1 1 2 2\r\n", "utf-16"),
        ("11, 21, 30.5, 40,\n1 , 1 , 2 , 2\n,,,\n", "utf-8-sig"),
        ("Café\nx;y;w;h\n11;21;30,5;40\n1;1;2;2", "cp1252"),
        ('"11","21","30,5","40"\n"1","1","2","2"', "ascii"),
        ("10,20,40.5,20,40.5,60,10,60\n1,0,2,1,1,2,0,1", "ascii"),
        ("Run 1\n Frame ;X;Y;Width;Height\n1;0;0;2;2\n;;;;\n0;10;20;30,5;40", "utf-8-sig"),
        ('h,w,y,x,frame,note\n40,"30,5",20,10,0,"a, b"\n2,2,0,0,1', "ascii"),
        ('frame,x,y,w,h,note\n0,10,20,30.5,40,"a\r\n\r\nb\nc"\n1,0,0,2,2,"d\ne"', "ascii"),
        ('note,frame,x,y,w,h\n"a\nb",0,10,20,30.5,40\n"c\nd",1,0,0,2,2', "ascii"),
        ('frame,x,y,w,h,note\n0,10,20,30.5,40,"\n1,0,0,2,2,"', "ascii"),
        ('frame,x,y,w,h,note\n0,10,20,30.5,40,"a\n"\n1,0,0,2,2,b', "ascii"),
    ],
)
def test_box_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_tracks(tmp_path / "a.txt")[1].boxes.tolist() == [[10, 20, 30.5, 40], [0, 0, 2, 2]]


@pytest.mark.parametrize("row", ["1,2,3", "1,2,x,4", "x,2,3,4", "1,2,3,4,5"])
def test_a_bad_box_row_is_named(tmp_path, row):
    (tmp_path / "a.txt").write_text(f"\n{row}\n1,2,3,4\n")
    with pytest.raises(InputError, match=r"Line 2 of a\.txt"):
        read_tracks(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1,y1,x2,y2\n1,2,3,4", "corners"),
        ("frame,id,x1,y1,x2,y2\n1,1,1,2,3,4", "corners"),
        ("frame,id,cx,cy,w,h\n1,1,1,2,3,4", "centres"),
        ("1,1,,2,3,4,1,-1,-1,-1", "not MOT's"),
        ("0,1,1,2,3,4,1,-1,-1,-1", "frame from 1"),
        ("y,x,h,w\n1,2,3,4", "order"),
        ("id,x,y,w,h\n1,1,2,3,4", "none named frame"),
        ("frame,x,y,w,h\n0,1,2,3,4,5", "more columns"),
        ('frame,x,y,w,h,note\n0,1,2,3,4,5" disc\n1,1,2', "Line 3 .* number for w"),
        ("frame,x,y,w,h\n0,1,2,3", "Line 2 .* number for h"),
        ("frame,x,y,w,h\n0,1,2,3,4\n0,1,2,3,4", "second box"),
        ("frame,x,y,w,h\n0,1,2,3,4\n2,1,2,3,4", "in frame 1"),
    ],
)
def test_a_box_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_tracks(tmp_path / "a.csv")
