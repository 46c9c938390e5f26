//! Tables that other programs write need no flags.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Float32Array, StringArray};

use crate::input::testing::{Desk, fails, parquet};
use crate::input::{Fill, Purpose};

#[test]
fn entries_of_other_programs() {
    for (file, table, entries) in [
        ("p.txt", "FID IID t\nk a 1\nk b 2\nk c 0\nk d -9\n", "a t 1; b t 2; c t ?; d t ?"),
        ("p.txt", "#IID\tt\na\t-12.5\nb\t-9\nc\t0\n", "a t -12.5; b t ?; c t 0"),
        ("p.txt", "a a 1.5 2\nb b -9 1\n", "a PHENO1 1.5; a PHENO2 2; b PHENO1 ?; b PHENO2 1"),
        ("p.fam", "1 7 0 0 1 2\n1 8 7 0 2 1\n", "7 PHENOTYPE 2; 8 PHENOTYPE 1"),
        ("p.psam", "#IID\tSEX\tt\na\t1\t3.5\nb\t2\tNA\n", "a t 3.5; b t ?"),
        ("r.txt", "\"isolate\" \"t\"\n\"1\" \"a\" \"R\"\n\"2\" \"b\" \"S\"\n", "a t R; b t S"),
        ("r.txt", "\"t\"\n\"a\" 0\n\"b\" 1\n", "a t 0; b t 1"),
        ("r.csv", "\"\",\"user\",\"film\",\"stars\"\n\"1\",3,8,4\n\"2\",3,9,2\n", "3 8 4; 3 9 2"),
        (
            "c.txt",
            "#Patient\tAge\n#Patient\tAge\n#STRING\tNUMBER\nPATIENT_ID\tAGE\na\t[Not Available]\nb\t4\n",
            "a AGE ?; b AGE 4",
        ),
        ("b.csv", "Genome ID,t\n562.10,1\n562.1,0\n", "562.10 t 1; 562.1 t 0"),
        (
            "b.csv",
            "Taxon ID,Genome ID,Antibiotic,Resistant Phenotype,Measurement\n5,5.10,amp,Resistant,>8\n",
            "5.10 amp Resistant",
        ),
        ("u.data", "3\t8\t4\t880000001\n5\t9\t2\t880000002\n", "3 8 4; 5 9 2"),
        ("r.dat", "3::8::4::980000001\n3::09::2::980000002\n", "3 8 4; 3 09 2"),
        ("r.csv", "userId,movieId,rating,timestamp\n3,8,4.5,1200000000\n", "3 8 4.5"),
        ("t.txt", "<Trait>\tt\n33-16\t-999\n38-11\t-2000\n", "33-16 t ?; 38-11 t -2000"),
        (
            "t.txt",
            "<Phenotype>\ntaxa\tfactor\tdata\nTaxa\tloc\tt\na\t1\t5\nb\t2\t6\n",
            "a t 5; b t 6",
        ),
        ("e.csv", "Results, May,\n,,\nwho,what,result\na,p,1\na,q,2\n", "a p 1; a q 2"),
        ("e.csv", "isolate,clade,t\na,L1,R\nb,L2,S\n", "a t R; b t S"),
        ("e.csv", "line,rep,t\na,1,5.5\na,2,6\nb,1,7\nb,2,8\n", "a t 5.5; a t 6; b t 7; b t 8"),
        (
            "e.csv",
            "Taxa,days\na,60\na,61\nb,70\nb,72\n",
            "a days 60; a days 61; b days 70; b days 72",
        ),
        ("e.csv", "id,drug,sign,mic\na,p,=,2\na,q,<=,1\n", "a p 2; a q <=1"),
        ("e.csv", "id,p Sign,p Rslt,q Sign,q Rslt\na,<=,1,=,2\n", "a p Rslt <=1; a q Rslt 2"),
        ("e.csv", "id,p,p sign,q,q sign\na,1,>,2,=\n", "a p >1; a q 2"),
        ("e.csv", "id,year,age,p\na,2019,40,<=1\nb,2020,7,4 R\n", "a p <=1; b p 4"),
        (
            "e.csv",
            "id,n,p\n1,1,\n2,2,\n3,3,\n4,4,\n5,5,0\n",
            "1 n 1; 2 n 2; 3 n 3; 4 n 4; 5 n 5; 5 p 0",
        ),
        ("e.csv", "id,ST,p\na,131,R\nb,73,S\n", "a p R; b p S"),
        ("e.csv", "id,year,p\na,2019,1.5\n", "a p 1.5"),
        ("e.csv", "id,p,q\na,R,NS\nb,S,U\nc,S,S\n", "a p R; a q NS; b p S; b q U; c p S; c q S"),
        ("e.csv", "id,p\na,'+\nb,'-\n", "a p +; b p ?"),
        ("p.txt", "fid iid t\nk a 2.0\nk b 0\nk c 1\n", "a t 2; b t ?; c t 1"),
        ("p.txt", "FID IID t\nk 1 0.5\nk 2 3\nm 1 4\n", "k_1 t 0.5; k_2 t 3; m_1 t 4"),
        ("r.txt", "id t\n1 70 5\n2 80 6\n3 90 7\n", "70 t 5; 80 t 6; 90 t 7"),
        ("b.csv", "genome_name,genome_id,t\nE. coli,562.10,1\n", "562.10 t 1"),
        ("r.dat", "3::8::4::980000001\n5::8::2::980000002\n", "3 8 4; 5 8 2"),
        ("t.txt", "<Trait>\tt\tt\n<Header name=env>\tA\tB\na\t1\t2\n", "a t_A 1; a t_B 2"),
        ("e.csv", "id,p,q\na,<=1,2\nb,>4,8\n", "a p <=1; a q 2; b p >4; b q 8"),
    ] {
        let desk = Desk::new();
        let read = desk.entries(&desk.write(file, table), Purpose::Entries);
        assert_eq!(read.map_err(|error| error.to_string()), Ok(entries.into()), "{table}");
    }
}

#[test]
fn features_of_other_programs() {
    let films = "1: Drama=1 War=1; 2: Comedy=1";
    for (file, table, features) in [
        (
            "g.raw",
            "FID IID PAT MAT SEX PHENOTYPE r_A q_T\nk a 0 0 1 2 NA 2\nk b 0 0 2 1 1 0\n",
            "a: q_T=2; b: r_A=1",
        ),
        ("p.eigenvec", "0 a 0.5 -1\n0 b 2 0\n", "a: PC1=0.5 PC2=-1; b: PC1=2"),
        (
            "g.csv",
            "Gene,Non-unique Gene name,Annotation,a,b\nf,,pump,A_1;A_2,\ng,,,A_3,B_1\n",
            "a: f=1 g=1; b: g=1",
        ),
        ("g.Rtab", "Gene;a;b\nf;1;0\ng;1;1\n", "a: f=1 g=1; b: g=1"),
        ("s.tab", "#FILE\tNUM_FOUND\tf\tg\na\t1\t99.1;80.0\t.\nb\t0\t.\t.\n", "a: f=1; b:"),
        (
            "h.tab",
            "#FILE\tSEQUENCE\tGENE\t%IDENTITY\na\tc\tf\t99\na\td\tf\t98\n#FILE\tSEQUENCE\tGENE\t%IDENTITY\nb\tc\tg\t97\n",
            "a: f=1; b: g=1",
        ),
        ("a.tsv", "Protein id\tContig id\tStart\tElement symbol\nNA\tc\t7\tf\n", "a: f=1"),
        ("a.tsv", "Protein id\tContig id\tStart\tElement symbol\n", "a:"),
        ("h.tsv", "Name\tContig id\tStart\tGene symbol\nb\tc\t7\tf\n", "b: f=1"),
        (
            "m.csv",
            "movieId,title,genres\n1,\"Up, Down (1990)\",Drama|War\n2,On (1991),Comedy\n",
            films,
        ),
        ("m.dat", "1::Up, Down (1990)::Drama|War\n2::On (1991)::Comedy\n", films),
        ("u.user", "1|24|M|cook|T8H1N\n", "1: age=24 gender=M=1 occupation=cook=1"),
        ("u.dat", "1::F::18::10::48067\n", "1: age=18 gender=F=1 occupation=10=1"),
        ("x.csv", "id,kind,year\na,p,2\nb,q,3\n", "a: kind=p=1 year=2; b: kind=q=1 year=3"),
        ("n.tsv", "seqName\tchanges\na\tS:N5Y,S:D6G\nb\tS:D6G\n", "a: S:D6G=1 S:N5Y=1; b: S:D6G=1"),
        ("p.eigenvec", "k 1 0.5 1\nm 1 2 0\n", "k_1: PC1=0.5 PC2=1; m_1: PC1=2"),
        ("p.covar", "a a M\nb b F\n", "a: COVAR1=M=1; b: COVAR1=F=1"),
        ("p.cov", "FID IID age\nk a 30\nk b -9\nk c 50\n", "a: age=30; b: age=40; c: age=50"),
        ("c.txt", "PATIENT_ID\tAGE\na\t[Not Available]\nb\t4\n", "a: AGE=4; b: AGE=4"),
        (
            "g.traw",
            "CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\tk_a\tk_b\n1\tr\t0\t9\tT\tC\t2\tNA\n",
            "k_a: r=2; k_b:",
        ),
        ("t.csv", "userId,movieId,tag,timestamp\n1,7,dark,1200000000\n", "7: dark=1"),
        ("t.dat", "1::7::dark::1200000000\n2::7::dark::1200000001\n", "7: dark=1"),
        (
            "n.tsv",
            "index\tseqName\tclade\n0\ta\t20A\n1\tb\t20A\n",
            "a: clade=20A=1; b: clade=20A=1",
        ),
        ("x.csv", "id,m\na,p;q\nb,q;r\nc,p;r\n", "a: p=1 q=1; b: q=1 r=1; c: p=1 r=1"),
        ("x.csv", "id,tags\na,\"['p', 'q']\"\nb,['q']\nc,[]\n", "a: p=1 q=1; b: q=1; c:"),
        ("x.csv", "id,P1,n\na,I,1\nb,-,2\n", "a: P1=I=1 n=1; b: n=2"),
        ("x.csv", "id,m,n\na,1/1,1\nb,1/1,2\n", "a: m=1/1=1 n=1; b: m=1/1=1 n=2"),
        (
            "x.csv",
            "id,site,n\na,\u{e9},1\nb,e\u{301},2\n",
            "a: n=1 site=\u{e9}=1; b: n=2 site=\u{e9}=1",
        ),
        ("x.csv", "id,seen,n\na,\"March 3, 2024\",1\nb,4 Mar 2024,2\n", "a: n=1; b: n=2"),
        ("p.csv", "id,protein\na,sp|P1\nb,sp|P2\nc,sp|P3\n", "a: sp|P1=1; b: sp|P2=1; c: sp|P3=1"),
        (
            "x.csv",
            "id,site,urease,age\na,north,+,3\nb,NA,-,4\n",
            "a: age=3 site=north=1 urease=1; b: age=4",
        ),
    ] {
        let desk = Desk::new();
        let read = desk.features(&desk.write(file, table)).map(|read| read.show());
        assert_eq!(read.map_err(|error| error.to_string()), Ok(features.into()), "{table}");
    }
}

#[test]
fn options_say_what_columns_and_gaps_are() {
    let mut desk = Desk::new();
    let table = "id,batch,f,g\na,1,2,5\nb,2,void,6\nc,1,4,7\n";
    desk.refuses(table, &["line 3, column \"f\"", "--categories"]);
    desk.options.missing_values = vec!["void".into()];
    desk.refuses(table, &["missing", "--fill mean"]);
    desk.options.fill = Some(Fill::Mean);
    desk.options.categories = vec!["batch".into()];
    desk.options.keep = vec!["batch".into(), "f".into()];
    assert_eq!(desk.features_of(table), "a: batch=1=1 f=2; b: batch=2=1 f=3; c: batch=1=1 f=4");
}

#[test]
fn formats_that_are_not_read_are_named() {
    let desk = Desk::new();
    desk.refuses("% about\n@RELATION r\n@attribute a numeric\n@data\n1\n", &["ARFF", "CSVSaver"]);
    fails(desk.features(&desk.write("g.ped", "k a 0 0 1 1 A A\n")), &["--make-bed"]);
    desk.features_of("1:0.5 3:1\n0:2 3:4\n");
    desk.noted("label:weight");
}

#[test]
fn typed_columns_keep_their_signs_and_leave_out_their_dates() {
    let text = |cells: [&str; 3]| Arc::new(StringArray::from(cells.to_vec())) as ArrayRef;
    let (rows, signs) = (text(["a", "b", "c"]), text(["<=", "=", ">"]));
    let mics = Arc::new(Float32Array::from(vec![1.0, 2.0, 4.0])) as ArrayRef;
    let days = Arc::new(Date32Array::from(vec![19_000, 19_001, 19_002])) as ArrayRef;
    let wide = parquet([
        ("id", rows.clone()),
        ("p sign", signs.clone()),
        ("p", mics.clone()),
        ("seen", days),
    ]);
    let long = parquet([("id", rows), ("drug", text(["p"; 3])), ("sign", signs), ("mic", mics)]);
    for table in [wide, long] {
        assert_eq!(Desk::new().entries_of(table), "a p <=1; b p 2; c p >4");
    }
}

#[test]
fn further_names_are_no_features_and_categories_name_no_rows() {
    let desk = Desk::new();
    let line = |row: usize| format!("{},{},{row}.5\n", 7 * row, ["p", "q"][row % 2]);
    let read = desk.features_of(format!(",diet,n\n{}", (0..20).map(line).collect::<String>()));
    assert!(read.starts_with("0: diet=p=1 n=0.5; 105: diet=q=1 n=15.5;"), "{read}");
    let lines: String = (0..9).map(|row| format!("{row},90{row},2\n")).collect();
    assert!(desk.features_of(format!("id,imdbId,n\n{lines}")).starts_with("0: n=2; 1: n=2;"));
    desk.noted("columns not used: \"imdbId\"");
}

#[test]
fn a_column_of_measurements_does_not_lose_its_first_to_the_header() {
    Desk::new().refuses("-1.5\n0.25\n3\n", &["line 1", "header"]);
}
