"""In a folder made by `duckfdr demo --keep`: marimo edit marimo_egenes.py"""

import marimo

app = marimo.App()


@app.cell
def _():
    import marimo as mo

    import duckfdr

    con = duckfdr.connect()
    fdr = mo.ui.slider(0.01, 0.2, 0.01, 0.05, label="FDR")
    mo.output.append(fdr)
    return con, fdr, mo


@app.cell
def _(con, fdr, mo):
    egenes = mo.sql(
        f"""
        WITH pairs AS (FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt'))
        FROM z_reg_fdr(pairs, phenotype_id, z) WHERE qvalue < {fdr.value}
        """,
        engine=con,
    )
    return (egenes,)


if __name__ == "__main__":
    app.run()
